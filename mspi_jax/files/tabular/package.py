"""The parts of an xlsx or xlsb archive. Links say where they are, and no path is fixed."""

import posixpath
from xml.etree import ElementTree
from zipfile import ZipFile


class Package:
    """The part that lists the sheets, and the parts that it links to."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._names = {_plain(name): name for name in archive.namelist()}
        linked = [path for _, kind, path in self._links("") if kind.endswith("/officeDocument")]
        paths = (*linked, "xl/workbook.bin", "xl/workbook.xml")
        main = next(path for path in paths if path in self._names)
        self.is_binary = main.endswith(".bin")
        self.workbook = self._read(main)
        self._linked = {link: path for link, _, path in self._links(main)}

    def part(self, link: str) -> bytes:
        """The part that the workbook's link with this id leads to."""
        return self._read(self._linked[link])

    def _read(self, path: str) -> bytes:
        return self._archive.read(self._names[path])

    def _links(self, source: str) -> list[tuple[str, str, str]]:
        """The id, type and target of each link from a part, or from "" for the whole archive."""
        folder, name = posixpath.split(source)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        links = ElementTree.fromstring(self._read(listing)) if listing in self._names else ()
        return [
            (link.get("Id", ""), link.get("Type", ""), _plain(link.get("Target", ""), folder))
            for link in links
        ]


def _plain(path: str, folder: str = "") -> str:
    """A path from the archive's top. Letter case and the direction of slashes do not count."""
    joined = posixpath.join("/", folder, path.replace("\\", "/"))
    return posixpath.normpath(joined).lstrip("/").lower()
