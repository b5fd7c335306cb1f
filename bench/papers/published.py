"""Figures quoted from the two papers.

2015: "Ultrafast and Efficient Scalable Image Compression Algorithm", J. ICT Res. Appl. 9(3),
doi 10.5614/itbj.ict.res.appl.2015.9.3.2.
2017: Chen et al., "Invertible update-then-predict integer lifting wavelet for lossless image compression",
EURASIP J. Adv. Signal Process. 2017:8, doi 10.1186/s13634-016-0443-y (CC BY 4.0).
"""

import csv
from pathlib import Path

from bench.images import MissingDataError

RATES = (0.0625, 0.125, 0.25, 0.5, 1, 2)

OPTIMISED_JPEG = {"barbara_v2": {0.25: 26.70, 0.5: 30.60, 1: 35.90}}
"""2015, Table 2. Its other cells are in the file that `psnrs` reads."""

TIMED_RATES = RATES[1:]
MILLISECONDS = {
    ("cdf97", "encode"): (49, 81, 101, 113, 128),
    ("dct16", "encode"): (46, 78, 98, 110, 125),
    ("cdf97", "decode"): (41, 57, 79, 105, 118),
    ("dct16", "decode"): (38, 54, 76, 102, 115),
}
"""2015, Table 3, at TIMED_RATES."""
PCXR = {
    ("cdf97", "encode"): (538, 354, 312, 313, 317),
    ("dct16", "encode"): (568, 366, 323, 322, 325),
    ("cdf97", "decode"): (643, 503, 400, 337, 344),
    ("dct16", "decode"): (688, 529, 416, 347, 353),
}
"""2015, Table 4, in dB/s."""

TRANSFORM_MILLISECONDS = {"5/3": 469, "9/7": 516, "iDTT": 47, "IUPILW-(1,5)": 483}
"""2017, Table 7: analysis and synthesis of Barbara."""

_TABLE_8_COLUMNS = ("5/3", "9/7", "iDTT", "IUPILW-(1,1)", "IUPILW-(1,3)", "IUPILW-(1,5)")
_TABLE_8 = {
    "barbara": (5.040646, 5.079731, 5.186513, 5.468422, 5.100750, 5.037720),
    "bridge": (5.922947, 5.956379, 5.951451, 6.127350, 5.930901, 5.877102),
    "couple": (5.135845, 5.166874, 5.159809, 5.358124, 5.142929, 5.056225),
    "crowd": (4.457260, 4.482311, 4.541467, 5.007710, 4.518784, 4.421471),
    "elaine": (5.208218, 5.285564, 5.266576, 5.374374, 5.202930, 5.139389),
    "goldhill": (5.104885, 5.141258, 5.133493, 5.332794, 5.114780, 5.034573),
    "lake": (5.385849, 5.409073, 5.403192, 5.592735, 5.395832, 5.316547),
    "man": (4.909214, 4.934772, 4.942688, 5.237564, 4.936646, 4.869335),
    "mandrill": (6.029224, 6.065701, 6.053941, 6.217995, 6.040749, 5.986946),
    "peppers": (4.872906, 4.954685, 4.902747, 5.090134, 4.877186, 4.823788),
    "plane": (4.323769, 4.370487, 4.367616, 4.650158, 4.347626, 4.250137),
    "zelda": (4.255531, 4.357315, 4.312983, 4.630722, 4.276470, 4.230957),
}
BIT_RATES = {name: dict(zip(_TABLE_8_COLUMNS, row, strict=True)) for name, row in _TABLE_8.items()}
"""2017, Table 8, for the images that we have. The paper calls Mandrill Baboon."""

_MISPRINTS = {("barbara_v2", "cdf97-mspeck", 2, 43.43): 43.15}
"""This cell repeats the DCT's. The figure that replaces it is a literal coder's."""


def psnrs(image_folder: Path) -> dict[tuple[str, str], dict[float, float]]:
    """2015, Tables 1 and 2: dB by (image, method) and rate, from papers/psnr.csv beside the image folder."""
    path = image_folder.resolve().parent / "papers" / "psnr.csv"
    if not path.is_file():
        raise MissingDataError(f"{path} is absent. docs/papers.md says what it should hold.")
    tables = {}
    with path.open(newline="", encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            key = row["image"], row["method"]
            cells = {bpp: float(row[f"{bpp:g}"]) for bpp in RATES if row[f"{bpp:g}"]}
            tables[key] = {bpp: _MISPRINTS.get((*key, bpp, psnr), psnr) for bpp, psnr in cells.items()}
    return tables
