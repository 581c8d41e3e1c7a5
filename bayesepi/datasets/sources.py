"""Where the data sets' files are: inside the package, in the user's folder, or at their pinned addresses."""

import hashlib
import os
from pathlib import Path

from bayesepi.util.errors import DataError
from bayesepi.util.files import cache_directory
from bayesepi.util.progress import step

HOST = "https://raw.githubusercontent.com"
FOLDERS = {
    "jakarta": "BagaskaraPutra/Indonesia-COVID19-Model-Fitting-and-Simulation/"
    "9f1c36510a11415809f92994e4f795d6c7b87ae0/DKI_Jakarta",
    "provinces": "aiosk/covidn/4136eda3b01a36d00de7c507ea07013bb842eee0/dist/desktop",
    "covidmeter": "agusisma/covidmeter/1b6d4331e5cdb377cf51705b47dd84b8b736672c",
}
_HERE = Path(__file__).resolve().parent


def shipped(filename: str) -> Path:
    """A file of the package's data folder, which a wheel holds inside the package and a checkout beside it."""
    installed = _HERE.parent / "data" / filename
    return installed if installed.is_file() else _HERE.parents[1] / "data" / filename


def checksums() -> dict[str, str]:
    lines = (_HERE / "checksums.txt").read_text(encoding="ascii").splitlines()
    return dict(line.split() for line in lines)


def published(folder: str, filename: str) -> Path:
    """A published file with the right checksum: from `BAYESEPI_DATA`, else from the cache, else downloaded."""
    checksum = checksums()[f"{folder}/{filename}"]
    address = f"{HOST}/{FOLDERS[folder]}/{filename}"
    if own_folder := os.environ.get("BAYESEPI_DATA"):
        own = Path(own_folder).expanduser() / folder / filename
        if own.is_file():
            if _checksum(own) != checksum:
                raise DataError(f"{own} differs from the published file. Replace it with {address}, byte for byte.")
            return own
    cached = cache_directory() / "datasets" / folder / filename
    if not (cached.is_file() and _checksum(cached) == checksum):
        _download(address, checksum, cached)
    return cached


def _checksum(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error


@step("Downloading")
def _download(address: str, checksum: str, target: Path) -> None:
    import pooch

    try:
        downloader = pooch.HTTPDownloader(timeout=30)
        pooch.retrieve(address, f"sha256:{checksum}", fname=target.name, path=target.parent, downloader=downloader)
    except (OSError, ValueError) as error:
        cause = type(error).__name__ if isinstance(error, OSError) else "what arrived has the wrong checksum"
        raise DataError(
            f"{target.name} could not be downloaded ({cause}). Fetch {address} some other way and save it as {target}, "
            f"or as {target.parent.name}/{target.name} inside a folder that the variable BAYESEPI_DATA names."
        ) from error
