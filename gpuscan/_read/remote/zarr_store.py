"""A Zarr store on a server. Only "no such file" makes a chunk read as the fill."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from gpuscan._core import zarr_files
from gpuscan._core.errors import InputError
from gpuscan._read.remote import exists, server
from gpuscan._read.remote.contract import AbsentError, RefusedError, ServerError
from gpuscan._read.remote.files import RemoteFile, in_background
from gpuscan._read.remote.url import Url


class RemoteStore(Store):
    """Read-only, and lists one level at a time."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, url: Url) -> None:
        super().__init__(read_only=True)
        self._url, self._version = url, uuid.uuid4().hex

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return self._url[:]

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        data = await asyncio.wrap_future(in_background(self._get, key, byte_range))
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.wrap_future(in_background(exists, self._url.child(key)))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = self._url.child(prefix.strip("/"))
        try:
            names = await asyncio.wrap_future(in_background(server(folder).names, folder))
        except (AbsentError, RefusedError):
            raise InputError(
                "the server does not list its arrays; run zarr.consolidate_metadata on it"
            ) from None
        for name in names:
            yield name.rstrip("/")

    def _get(self, key: str, part: ByteRequest | None) -> bytes | None:
        url = self._url.child(key)
        try:
            if part is None:
                return b"".join(server(url).stream(url, 0, None, None))
            return _read_part(RemoteFile(url, self._version), part)
        except AbsentError:
            return None
        except RefusedError as error:
            # Zarr tries every name, and an unlisted bucket refuses some.
            if key.endswith(zarr_files.METADATA):
                return None
            raise ServerError(url, str(error)) from None

    def _unsupported(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError

    set = delete = list = list_prefix = _unsupported


def _read_part(shard: RemoteFile, part: ByteRequest) -> bytes:
    if isinstance(part, RangeByteRequest):
        cut = slice(part.start, part.end)
    else:
        cut = slice(-part.suffix if isinstance(part, SuffixByteRequest) else part.offset, None)
    with shard.open() if shard.stat.ranged else open(shard.download(), "rb") as stream:
        start, stop, _ = cut.indices(stream.seek(0, 2))
        stream.seek(start)
        return stream.read(stop - start)
