"""URLs that can be shown and stored, because their secrets are kept apart."""

import hashlib
import re
from string import ascii_lowercase

# A password with a bare /, ? or # shows itself by a port that is no number.
_LOGIN = r"^([^/]*//)([^/?#]*|[^/?#:\[]*:(?!\d*[/?#]).*)@"
# Parameters that grant access and do not choose the file: AWS's, CloudFront's and Google's.
_SIGNING = (
    r"x-(amz|goog)-.*|awsaccesskeyid|googleaccessid|signature|expires|policy|key-pair-id"
    r"|a-userid|password|access_token|api_?key"
)
_AZURE_SIGNING = r"s(ig|v|s|rt?|pr?|t|e|ip?|dd|k(oid|tid|t|e|s|v))"
_NAMES_A_FILE = r"\w+=[\w./%+-]+\.(nc[34]?|h(df|e)?[45]|hdf|gri?b[12]?|tiff?|zarr|zip|gz|bz2)"


def is_url(path: str) -> bool:
    """Whether a path names a protocol."""
    return "://" in path and bool(re.match(r"[A-Za-z][A-Za-z0-9+]+://", path))


def is_web(path: str) -> bool:
    """Whether a path is an HTTP or HTTPS URL."""
    return bool(re.match(r"(?i)https?://", path))


class Url(str):
    """As a string it has no user, password or signature; ``whole`` is what is requested.

    Any other query may hold a token, and may also be all that tells two files apart, so letters
    that depend on it stand in its place. Parameters that name a file are shown.

    >>> Url("https://me:word@host/a.nc?X-Amz-Signature=1f"), Url("https://host/get?f=a.nc&t=1f")
    ('https://host/a.nc', 'https://host/get?f=a.nc&nsgaecqlnpgo')
    """

    whole: str

    def __new__(cls, whole: str) -> "Url":
        if isinstance(whole, Url):
            return whole
        name = re.sub(_LOGIN, r"\1", whole)
        url = super().__new__(cls, _without_query(name) if is_web(name) else name)
        url.whole = whole
        return url

    def __getnewargs__(self) -> tuple[str]:
        return (self.whole,)

    @property
    def stem(self) -> str:
        """The name up to its query."""
        return self.partition("?")[0] if is_web(self) else self[:]

    def child(self, name: str) -> "Url":
        """What has this name below it, with the same secrets; without a name, itself as a file."""
        stem, mark, query = self.whole.partition("?") if is_web(self) else (self.whole, "", "")
        return Url(stem.rstrip("/") + (name and f"/{name.lstrip('/')}") + mark + query)


def _without_query(url: str) -> str:
    stem, _, query = url.partition("#")[0].partition("?")
    signing = _SIGNING + (f"|{_AZURE_SIGNING}" if re.search("(^|&)sig=", query) else "")
    rest = [part for part in query.split("&") if part and not re.match(f"(?i)({signing})=", part)]
    shown = [part for part in rest if re.fullmatch(_NAMES_A_FILE, part, re.IGNORECASE)]
    if shown != rest:  # letters, as digits could be taken for a date
        digest = hashlib.blake2b(ascii(rest).encode(), digest_size=12).digest()
        shown.append("".join(ascii_lowercase[byte % 26] for byte in digest))
    return f"{stem}?{'&'.join(shown)}" if shown else stem
