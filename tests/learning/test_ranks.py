"""`learn_transform` and `learn_denoiser` under torchrun."""

import torchwave as tw
from tests.signals import torchrun


def test_all_ranks_return_the_same_module_or_the_same_error(tmp_path):
    torchrun("-m", "tests.learning.ranks", tmp_path)

    def texts(pattern):
        return [(tmp_path / pattern.format(rank)).read_text() for rank in (0, 1)]

    assert len(set(texts("transform{}.json"))) == 1
    assert tw.nn.LearnedTransform.load(tmp_path / "transform0.json").report.winner.steps > 0

    assert len(set(texts("denoiser{}.json"))) == 1
    report = tw.nn.LearnedDenoiser.load(tmp_path / "denoiser0.json").report
    assert report.after > report.before

    assert all("must be finite" in text for text in texts("error{}.txt"))
