"""The one step: filter along an axis and keep every M-th sample; its adjoint; its tap gradient.

`form` describes the steps of a transform, and `run` is the way in. From there a call goes to
`autograd`, which hands it to a back end that `dispatch` has chosen: `conv`, the short reference;
`cpu`; or `gpu`. No other package knows which one runs.
"""
