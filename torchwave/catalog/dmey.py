"""The lowpass of the discrete Meyer wavelet, the one filter in the catalog that no formula gives.

Meyer's wavelet is defined by its spectrum, and its filter never ends. These are the 62 taps of it
that PyWavelets (MIT licence) publishes as ``dmey``: 61 symmetric ones and a zero. They only
approximate an orthogonal filter, with a defect of 2e-3, so that their inverse is not exact.
"""

_BEFORE_CENTRE = (
    -1.009999956941423e-12,
    8.519459636796214e-09,
    -1.111944952595278e-08,
    -1.0798819539621958e-08,
    6.066975741351135e-08,
    -1.0866516536735883e-07,
    8.200680650386481e-08,
    1.1783004497663934e-07,
    -5.506340565252278e-07,
    1.1307947017916706e-06,
    -1.489549216497156e-06,
    7.367572885903746e-07,
    3.20544191334478e-06,
    -1.6312699734552807e-05,
    6.554305930575149e-05,
    -0.0006011502343516092,
    -0.002704672124643725,
    0.002202534100911002,
    0.006045814097323304,
    -0.006387718318497156,
    -0.011061496392513451,
    0.015270015130934803,
    0.017423434103729693,
    -0.03213079399021176,
    -0.024348745906078023,
    0.0637390243228016,
    0.030655091960824263,
    -0.13284520043622938,
    -0.035087555656258346,
    0.44459300275757724,
)
_CENTRE = 0.7445855923188063

# The zero makes the length a multiple of the stride.
DMEY = (*_BEFORE_CENTRE, _CENTRE, *reversed(_BEFORE_CENTRE), 0.0)
