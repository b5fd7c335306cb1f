"""The modules of kernels that turn a layer's samples into maps and back."""

from functools import partial

from ..._format.geometry import MAX_PLANES
from ..._format.maps import FRESH_OFFSET, REFINED_OFFSET
from ..._format.transforms import DCT_FACTORS, DEFAULT_LOSSLESS, LONE_SHRINK, TRANSFORMS, Family, Transform
from . import verify
from .modules import KernelModule, constants, float_literal


def _maps() -> KernelModule:
    parameters = constants(
        MaxPlanes=MAX_PLANES,
        FreshOffset=FRESH_OFFSET,
        RefinedOffset=REFINED_OFFSET,
    )
    check = partial(verify.difference, transform=DEFAULT_LOSSLESS)
    return KernelModule("maps", "maps.cu", check, parameters=parameters)


def _dct() -> KernelModule:
    sizes = constants(MaxBlockLog2=len(DCT_FACTORS).bit_length())
    factors = f"#define DCT_FACTORS {', '.join(map(float_literal, DCT_FACTORS))}\n"
    check = partial(verify.difference, transform=TRANSFORMS["dct16"])
    return KernelModule("dct", "dct.cu", check, parameters=sizes + factors)


def _wavelet(transform: Transform) -> KernelModule:
    literal = str if transform.reversible else float_literal
    steps = ", ".join(
        f"{{{step.target}, {step.sign}, {step.shift}, {step.lone:d}, {len(step.taps)}, "
        f"{{{', '.join(map(literal, step.taps))}}}}}"
        for step in transform.steps
    )
    sizes = constants(
        Reversible=transform.reversible,
        Centred=transform.centred,
        Halo=transform.halo,
        Steps=len(transform.steps),
        MaxTaps=max(len(step.taps) for step in transform.steps),
        LoneShrink=LONE_SHRINK,
    )
    value = "int" if transform.reversible else "float"
    parameters = f"{sizes}using Value = {value};\n#define WAVELET_STEPS {steps}\n"
    # Lifting's large tiles leave room for few blocks on a multiprocessor, so the blocks are larger.
    return KernelModule(
        transform.name, "lifting.cu", partial(verify.difference, transform=transform), 512, parameters
    )


MAPS, DCT = _maps(), _dct()
WAVELETS = {name: _wavelet(each) for name, each in TRANSFORMS.items() if each.family is Family.WAVELET}
