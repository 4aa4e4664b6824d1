"""The parser of `rdata`, taught the rest of what a saved workspace holds.

Plots, model fits and reference classes bring types that it lacks, and it reads a pairlist by
recursion, which a few hundred variables exhaust. The layouts are those of "R Internals", section
"Serialization Formats".
"""

from __future__ import annotations

from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectType
from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
from rdata.parser._xdr import ParserXDR

_LAID_OUT_AS = {
    RObjectType.RAW.value: RObjectType.CHAR,
    RObjectType.WEAKREF.value: RObjectType.S4,
    247: RObjectType.NAMESPACE,  # a persistent reference
    248: RObjectType.NAMESPACE,  # a package's environment
    250: RObjectType.BASEENV,  # the base namespace
    252: RObjectType.MISSINGARG,  # the value of a promise that was never evaluated
}
"""None of these holds expression, so each is read as a known type that takes the same bytes."""
_OF_BYTECODE = {kind.value for kind in BYTECODE_SPECIAL_SET}
_TYPE_BITS = 0xFF


def parse_workspace(data: bytes) -> RData:
    """Parse an unpacked file in XDR, R's default format."""
    body = memoryview(data)[data.index(b"X\n", 0, 7) + 2 :]
    parser = _Parser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    whole = parser.parse_all()
    parser.check_complete()
    return whole


class _Parser(ParserXDR):
    _put_back: int | None = None

    def parse_int(self) -> int:
        number, self._put_back = self._put_back, None
        return super().parse_int() if number is None else number

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        seen = [] if reference_list is None else reference_list
        if info_int in _OF_BYTECODE:
            return super().parse_R_object(seen, bytecode_rep_list, info_int)
        cells = []
        while (kind := (flags := self.parse_int()) & _TYPE_BITS) == RObjectType.LIST.value:
            info = parse_r_object_info(flags)
            attributes = self.parse_R_object(seen) if info.attributes else None
            tag = self.parse_R_object(seen) if info.tag else None
            cells.append(RObject(info, self.parse_R_object(seen), attributes, tag))
        if kind == RObjectType.WEAKREF.value:  # it takes a place among what may be referred to
            seen.append(RObject(parse_r_object_info(flags), None, None))
        self._put_back = flags - kind + _LAID_OUT_AS[kind].value if kind in _LAID_OUT_AS else flags
        rest = super().parse_R_object(seen)
        for cell in reversed(cells):
            cell.value, rest = (cell.value, rest), cell
        return rest
