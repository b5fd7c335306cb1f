"""The closing lines of a job."""

from .._collection.outcomes import Summary
from . import text

_LISTED_EXTENSIONS = 12
_FURTHER = {"unchanged": "already done", "copied": "copied", "skipped": "skipped", "failed": "failed"}


def show_writing(summary: Summary, verb: str, cpu_reason: str, wanted: str) -> None:
    """`wanted` is the kind of file that the command works on."""
    counts = summary.counts
    done = counts["written"] + counts["replaced"]
    parts = [f"{verb} {text.files(done)}"]
    if counts["replaced"]:
        parts[0] += f" ({counts['replaced']:,} in place of earlier output)"
    parts += [f"{counts[status]:,} {word}" for status, word in _FURTHER.items() if counts[status]]
    text.say(", ".join(parts) + ".")
    if summary.bytes_in:
        ratio = f"{summary.bytes_out / summary.bytes_in:.1%}"
        sizes = f"{text.size(summary.bytes_in)} in, {text.size(summary.bytes_out)} out ({ratio})"
        text.say(f"{sizes} in {_speed(summary, summary.bytes_in)}.")
    _show_backend(summary, cpu_reason)
    if summary.skipped:
        text.say(
            f"Skipped, as they are not {wanted}: {_extensions(summary)}. --copy-others carries them over."
        )
    if summary.ok and not done + counts["unchanged"]:
        text.complain(f"warning: the source holds no {wanted}")
    if summary.stopped:
        text.complain(f"Stopped early: {summary.stopped}. Run the same command again to go on.")


def show_verification(summary: Summary, cpu_reason: str, against: bool, listed: bool) -> None:
    counts = summary.counts
    words = {"exact": "exact", "lossy": "lossy", "intact": "intact", "failed": "failed"}
    if against:
        words["intact"] = "intact, with no source to compare"
    checked = sum(counts[status] for status in words)
    found = ", ".join(f"{counts[status]:,} {word}" for status, word in words.items() if counts[status])
    if checked:
        text.say(f"Checked {text.files(checked)} in {_speed(summary, summary.bytes_out)}: {found}.")
    _show_backend(summary, cpu_reason)
    if summary.skipped:
        text.say(f"Not checked, as they are not .gpc files: {_extensions(summary)}.")
    if summary.stopped:
        text.complain(f"Stopped early: {summary.stopped}.")
    which = "listed original" if listed else "original"
    if not checked and not summary.stopped:
        text.complain("There was nothing to check.")
    elif against and not summary.ok:
        text.say("Do not delete the originals.")
    elif against and counts["lossy"]:
        text.say(f"Every {which} has a copy, but not all are exact: deleting the originals loses detail.")
    elif against and counts["exact"]:
        text.say(f"Every {which} has an exact copy.")


def _speed(summary: Summary, size: int) -> str:
    seconds = max(summary.seconds, 1e-6)
    pixels = f", {summary.pixels / seconds / 1e6:,.1f} MPix/s" if summary.pixels else ""
    return f"{seconds:,.2f} s ({text.size(size / seconds)}/s{pixels})"


def _show_backend(summary: Summary, cpu_reason: str) -> None:
    if summary.backends:
        why = f" (no GPU: {cpu_reason.rstrip('.')})" if cpu_reason else ""
        text.say(f"Back end: {', '.join(sorted(summary.backends))}{why}.")


def _extensions(summary: Summary) -> str:
    common = summary.skipped.most_common(_LISTED_EXTENSIONS)
    parts = [f"{count:,} {extension or 'with no extension'}" for extension, count in common]
    rest = summary.skipped.total() - sum(count for _, count in common)
    return ", ".join([*parts, f"{rest:,} more"] if rest else parts)
