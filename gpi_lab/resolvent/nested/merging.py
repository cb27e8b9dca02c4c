"""Join the affine maps of two sets of states.

Under a fixed policy a set of states has `V[entries] = map @ [V[exits], 1]`. Two sets meet at a
*bridge*: the exits of each that lie in the other. Solving for the bridge gives the union's map.
"""

from typing import Any

from gpi_lab.resolvent.matrices import add_product, invert
from gpi_lab.resolvent.pointers import Pointer, at, clear, dot
from gpi_lab.runtime.jit import helper


@helper
def _sort_exits(part: Any, union: Any, states: Pointer, bridge: Pointer, columns: Pointer) -> int:
    """List the part's exits that the union lacks in `bridge`, and return their number.

    `columns` gets their columns in the part's map, followed by a pair for each other column: its
    place in the part's map and in the union's.
    """
    exits, kept = at(states, part.exits), at(states, union.exits)
    pairs = at(columns, part.n_exits)
    count = place = 0
    for column in range(part.n_exits):
        while place < union.n_exits and kept[place] < exits[column]:
            place += 1
        if place < union.n_exits and kept[place] == exits[column]:
            pairs[2 * (column - count)], pairs[2 * (column - count) + 1] = column, place
        else:
            bridge[count], columns[count] = exits[column], column
            count += 1
    last = 2 * (part.n_exits - count)
    pairs[last], pairs[last + 1] = part.n_exits, union.n_exits
    return count


@helper
def _unpack(
    part: Any,
    states: Pointer,
    maps: Pointer,
    wanted: Pointer,
    count: int,
    columns: Pointer,
    inner: Pointer,
    n_inner: int,
    outer: Pointer,
    width: int,
) -> None:
    """Split the map's rows for the wanted entries into bridge columns and the union's columns."""
    entries, pairs = at(states, part.entries), at(columns, part.n_exits)
    clear(outer, count * width)
    place = 0
    for i in range(count):
        while entries[place] != wanted[i]:
            place += 1
        row = at(maps, part.map + place * (part.n_exits + 1))
        for k in range(n_inner):
            inner[i * n_inner + k] = row[columns[k]]
        target = at(outer, i * width)
        for k in range(part.n_exits + 1 - n_inner):
            target[pairs[2 * k + 1]] = row[pairs[2 * k]]


@helper
def merge(
    a: Any, b: Any, union: Any, states: Pointer, maps: Pointer, work: Pointer, slots: Pointer
) -> None:
    """Write the map and the bridge of the union of any part `a` and a block `b`."""
    width = union.n_exits + 1
    a_columns, b_columns = slots, at(slots, 3 * a.n_exits + 2)
    # x is the bridge's share in a, and y its share in b.
    x_states = at(states, union.bridge)
    nx = _sort_exits(b, union, states, x_states, b_columns)
    y_states = at(x_states, nx)
    ny = _sort_exits(a, union, states, y_states, a_columns)
    union.n_bridge = nx + ny
    x, y = at(maps, union.bridge_map), at(maps, union.bridge_map + nx * width)

    # x = x_from_y @ y + right and y = y_from_x @ x + (what y first holds).
    x_from_y, y_from_x = work, at(work, nx * ny)
    system = at(y_from_x, nx * ny)
    right = at(system, nx * nx)
    _unpack(a, states, maps, x_states, nx, a_columns, x_from_y, ny, right, width)
    _unpack(b, states, maps, y_states, ny, b_columns, y_from_x, nx, y, width)
    add_product(right, x_from_y, y, nx, ny, width)
    clear(system, nx * nx)
    add_product(system, x_from_y, y_from_x, nx, ny, nx)
    for k in range(nx * nx):
        system[k] = -system[k]
    for k in range(nx):
        system[k * (nx + 1)] += 1.0
    invert(system, nx, at(right, nx * width))
    clear(x, nx * width)
    add_product(x, system, right, nx, nx, width)
    add_product(y, y_from_x, x, ny, nx, width)

    # The union's entries are sorted, so they come in runs: before b, in b and after b.
    entries = at(states, union.entries)
    start = 0
    while start < union.n_entries:
        in_b = b.first <= entries[start] < b.last
        stop = start + 1
        while stop < union.n_entries and (b.first <= entries[stop] < b.last) == in_b:
            stop += 1
        part, columns = (b, b_columns) if in_b else (a, a_columns)
        bridge, size = (x, nx) if in_b else (y, ny)
        rows, count = at(maps, union.map + start * width), stop - start
        _unpack(part, states, maps, at(entries, start), count, columns, work, size, rows, width)
        add_product(rows, work, bridge, count, size, width)
        start = stop


@helper
def spread(part: Any, states: Pointer, maps: Pointer, values: Pointer, work: Pointer) -> None:
    """Set the values on a part's bridge from those at its exits."""
    exits, bridge, count = at(states, part.exits), at(states, part.bridge), part.n_exits
    for k in range(count):
        work[k] = values[exits[k]]
    for i in range(part.n_bridge):
        row = at(maps, part.bridge_map + i * (count + 1))
        values[bridge[i]] = dot(row, work, count) + row[count]
