"""Telling what a file is: by its content, and by its name where the content does not say."""

import re
from pathlib import PurePosixPath

from .contents import ImageError

HEAD_SIZE = 4096
"""The bytes of a file that `identify` needs."""

SUFFIXES = {
    "png": (".png", ".apng"),
    "jpeg": (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
    "tiff": (".tif", ".tiff", ".btf"),
    "webp": (".webp",),
    "avif": (".avif", ".avifs"),
    "bmp": (".bmp",),
    "gif": (".gif",),
    "pnm": (".pnm", ".pbm", ".pgm", ".ppm", ".pam", ".pfm"),
    "npy": (".npy",),
}

_READABLE = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "webp": rb"RIFF....WEBP",
    "avif": rb"....ftyp(?:avi[fs]|(?:mif1|msf1|miaf)(?:....){1,8}?avi[fs])",
    "bmp": rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "gif": rb"GIF8[79]a",
    "pnm": rb"P[1-6Ff](?:(?:\s|#[^\r\n]*+)++\d++){2}[\s#]|P7\s(?:\s|#[^\r\n]*+)*+[A-Z]{5}",
    "npy": rb"\x93NUMPY",
}

_RAW = ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef .raf .rw2"
_RAW += " .rwl .sr2 .srf .srw .x3f"

# Images that must not pass for labels or notes: name -> (signature, suffixes).
_UNREADABLE = {
    "camera raw": (rb"II\*\0....CR\x02|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|FOVb|\0MRM|....ftypcrx ", _RAW),
    "DICOM": (rb".{128}DICM", ".dcm .dicom"),
    "HEIC": (rb"....ftyp(?:he[iv][cxms]|mif1|msf1)", ".heic .heif .hif"),
    "JPEG 2000": (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", ".jp2 .j2k .j2c .jpx .jph"),
    "JPEG XL": (rb"\0\0\0\x0cJXL ", ".jxl"),
    "JPEG XR": (rb"II\xbc\x01", ".jxr .wdp"),
    "OpenEXR": (rb"v/1\x01", ".exr"),
    "Radiance HDR": (rb"#\?(?:RADIANCE|RGBE)", ""),
    "Photoshop": (rb"8BPS\0", ".psd .psb"),
    "FITS": (rb"SIMPLE  = ", ".fits"),
    "NIfTI": (rb".{344}n\+1\0", ".nii"),
    "QOI": (rb"qoif\0", ".qoi"),
    "DDS": (rb"DDS \x7c\0", ".dds"),
    "Targa": (rb"(?!)", ".tga"),
    "PCX": (rb"(?!)", ".pcx"),
}

_READABLE_PATTERNS = [(kind, re.compile(magic, re.DOTALL)) for kind, magic in _READABLE.items()]
_UNREADABLE_PATTERNS = [(kind, re.compile(magic, re.DOTALL)) for kind, (magic, _) in _UNREADABLE.items()]
_UNREADABLE_SUFFIXES = {suffix: kind for kind, (_, names) in _UNREADABLE.items() for suffix in names.split()}
_READABLE_SUFFIXES = {suffix: kind for kind, names in SUFFIXES.items() for suffix in names}
_APPLE_DOUBLE = b"\0\x05\x16\x07"  # "._photo.jpg", which macOS leaves beside each file on foreign disks


def suffix_of(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def unreadable(kind: str) -> ImageError:
    return ImageError(f"gpucodec cannot read {kind} images; keep the original, or convert it to TIFF or PNG")


def identify(head: bytes, name: str) -> str | None:
    """The format of the file that begins with `head`, or None when it is no image.

    Raises ImageError for what is, or is named as, an image that cannot be read.
    """
    suffix = suffix_of(name)
    for kind, pattern in _READABLE_PATTERNS:
        if pattern.match(head):
            # Raw files and some DICOM files are valid TIFFs, whose first page is only a preview.
            if kind != "tiff":
                return kind
            if suffix not in _RAW.split() and not any(other.match(head) for _, other in _UNREADABLE_PATTERNS):
                return kind
    for kind, pattern in _UNREADABLE_PATTERNS:
        if pattern.match(head):
            raise unreadable(kind)
    if head.startswith(_APPLE_DOUBLE):
        return None
    if not head and is_image_suffix(suffix):
        raise ImageError("the file is empty")
    if suffix in _UNREADABLE_SUFFIXES:
        raise unreadable(_UNREADABLE_SUFFIXES[suffix])
    if suffix in _READABLE_SUFFIXES:
        raise ImageError(
            f"it is named as {_READABLE_SUFFIXES[suffix].upper()} but begins with {head[:8]!r}:"
            " it is damaged, or is no image"
        )
    return None


def is_image_suffix(suffix: str) -> bool:
    return suffix in _READABLE_SUFFIXES or suffix in _UNREADABLE_SUFFIXES
