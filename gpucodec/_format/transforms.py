"""Each transform, described once. Every back end runs these descriptions."""

import math
from dataclasses import dataclass
from enum import Enum, IntEnum

EVEN, ODD = 0, 1

LONE_SHRINK = 759_250_125
"""1/sqrt(2) in Q30. Q15 would not invert on 16-bit samples."""


class Family(Enum):
    """The kinds of transform. Each has loops of its own in every back end."""

    WAVELET = "wavelet"
    DCT = "dct"


class Lone(IntEnum):
    """What a step does to the last even sample of an odd length when it has no odd partner."""

    SKIP = 0
    DOUBLE = 1
    """s = 2s; undone by s >> 1."""
    SHRINK = 2
    """s = round(s / sqrt2); undone by 2 * round(s / sqrt2)."""


@dataclass(frozen=True)
class Step:
    """One lifting step: target[n] += sign * round(sum / 2**shift), with round(x) = floor(x + 1/2).

    With x the other half of the signal, the sum is, in a wavelet that is
    - not centred, for an odd target:  sum_k taps[k] * (x[n-k] + x[n+1+k])
    - not centred, for an even target: sum_k taps[k] * (x[n-1-k] + x[n+k])
    - centred:                         taps[0] * x[n] + sum_{k>0} taps[k] * (x[n-k] - x[n+k])
    A lossy wavelet has one float32 tap and no rounding.
    """

    target: int
    sign: int
    taps: tuple[float, ...]
    shift: int = 0
    lone: Lone = Lone.SKIP


@dataclass(frozen=True, eq=False)
class Transform:
    """A lifting wavelet or a block DCT."""

    name: str
    code: int
    """Its number in a page's header."""
    family: Family
    reversible: bool
    max_levels: int
    steps: tuple[Step, ...] = ()
    """A wavelet's lifting steps, in the order of the forward transform."""
    centred: bool = False
    """Half-sample symmetric taps and edges. Otherwise both are whole-sample symmetric."""
    dc_gain: float = 1.0
    """What one low-pass multiplies a constant signal by."""
    low_norms: tuple[float, ...] = (1.0,) * 7
    """The L2 norm of the 1-D synthesis function of a low-pass coefficient at levels 1 to 7."""
    high_norms: tuple[float, ...] = (1.0,) * 7

    @property
    def block(self) -> int:
        """The side of a DCT block, or 1 for a wavelet."""
        return 1 if self.family is Family.WAVELET else 1 << self.max_levels

    @property
    def halo(self) -> int:
        """How many sample pairs away a coefficient can reach in one level.

        At least one for a wavelet: a part that held only a lone last sample would pass for an axis of length
        one, which is not transformed.
        """
        if self.family is not Family.WAVELET:
            return 0
        return max(1, sum(len(step.taps) - self.centred for step in self.steps))


def _iupilw(order: int, predictor: tuple[int, ...], shift: int) -> Transform:
    """IUPILW-(1, order) of Chen et al. (2017): update, predict, then the four scaling lifting steps."""
    steps = (
        Step(EVEN, -1, (-1,), 0, Lone.DOUBLE),
        Step(ODD, +1, predictor, shift),
        Step(EVEN, +1, (19195,), 15),  # 2 - sqrt2
        Step(ODD, +1, (23170,), 15),  # 1 / sqrt2
        Step(EVEN, +1, (-13573,), 15, Lone.SHRINK),  # 1 - sqrt2
        Step(ODD, +1, (-1,), 0),
    )
    return Transform(
        f"iupilw{order}", 2 + order // 2, Family.WAVELET, True, 5, steps, centred=True, dc_gain=math.sqrt(2)
    )


_ALL = (
    # Rounding the prediction up, where JPEG 2000 rounds it down, cancels the update's bias:
    # the low band keeps the picture's brightness.
    Transform(
        "cdf53",
        0,
        Family.WAVELET,
        True,
        6,
        (Step(ODD, -1, (1,), 1), Step(EVEN, +1, (1,), 2)),
        low_norms=(1.2247, 1.6583, 2.3184, 3.2692, 4.6199, 6.5324, 9.2377),
        high_norms=(0.8478, 0.9601, 1.2593, 1.7444, 2.4539, 3.4657, 4.8995),
    ),
    Transform(
        "dd137",
        1,
        Family.WAVELET,
        True,
        6,
        (Step(ODD, -1, (9, -1), 4), Step(EVEN, +1, (9, -1), 5)),
        low_norms=(1.2809, 1.7916, 2.5315, 3.5799, 5.0627, 7.1597, 10.1254),
        high_norms=(0.8093, 0.9667, 1.3394, 1.8911, 2.6742, 3.7818, 5.3483),
    ),
    _iupilw(1, (-1,), 1),
    _iupilw(3, (-8, 1), 4),
    _iupilw(5, (-128, 22, -3), 8),
    _iupilw(7, (-1024, 201, -44, 5), 11),
    # The usual final scaling is left out: the quantiser's band weights absorb it.
    Transform(
        "cdf97",
        6,
        Family.WAVELET,
        False,
        6,
        (
            Step(ODD, +1, (-1.586134342,)),
            Step(EVEN, +1, (-0.05298011857,)),
            Step(ODD, +1, (0.8829110755,)),
            Step(EVEN, +1, (0.443506852,)),
        ),
        dc_gain=1.230174105,
        low_norms=(1.1398, 1.3417, 1.5584, 1.7969, 2.0674, 2.3772, 2.733),
        high_norms=(0.8873, 0.9835, 1.1722, 1.3703, 1.5832, 1.8224, 2.0957),
    ),
    Transform("dct8", 7, Family.DCT, False, 3),
    Transform("dct16", 8, Family.DCT, False, 4),
)

TRANSFORMS = {transform.name: transform for transform in _ALL}
BY_CODE = {transform.code: transform for transform in _ALL}
DEFAULT_LOSSLESS = TRANSFORMS["cdf53"]
DEFAULT_LOSSY = TRANSFORMS["cdf97"]
DEFAULT_FOR_FLOATS = TRANSFORMS["dd137"]
"""Reversible. Fields of floats are often smooth, and then its longer predictor saves bits and cuts well."""

DCT_FACTORS = (
    0.707106781,
    0.541196100, 1.306562965,
    0.509795579, 0.601344887, 0.899976223, 2.562915448,
    0.502419286, 0.522498615, 0.566944035, 0.646821783, 0.788154623, 1.060677686, 1.722447098, 5.101148619,
)  # fmt: skip
"""Lee's butterfly factors: entry n/2 - 1 + i is 1 / (2 cos((2i + 1) pi / 2n)), for n = 2, 4, 8, 16."""

COLOUR_NORMS = (0.577350269, 0.707106781, 0.408248290)
"""What makes R+G+B, R-B and R-2G+B orthonormal."""
