"""Alternating trees of regions: how they grow, form and shatter blossoms, and dissolve into matches.

The root of a tree is its one unmatched region. Regions an even number of steps from it grow, and the others shrink.
"""

from salem_core._decoding.matching.flooding import new_region, radius, set_slope, set_top, watch_region
from salem_core._decoding.matching.state import (
    EMPTY,
    FROZEN,
    GROWING,
    NONE,
    SHRINKING,
    Matcher,
    new_stamp,
    pasted,
    step,
)
from salem_core._execution import lean_kernel


@step()
def collide(matcher: Matcher, source: int, other: int) -> None:
    """The growing region of ``source`` has touched that of ``other``, which may also be the boundary."""
    nodes, regions = matcher.nodes, matcher.regions
    own, hit = nodes[source].top, nodes[other].top
    if hit == EMPTY:
        _augment(matcher, source, other)
    elif regions[hit].slope == GROWING:
        if regions[hit].tree == regions[own].tree:
            _form_blossom(matcher, source, other)
        else:
            _augment(matcher, source, other)
            _augment(matcher, other, source)
    elif regions[hit].mate_to >= matcher.boundary:
        regions[hit].mate_from, regions[hit].mate_to = other, source
        _augment(matcher, source, other)
    else:
        regions[hit].up_from, regions[hit].up_to = other, source
        _join_tree(matcher, hit, own, SHRINKING)
        _join_tree(matcher, nodes[regions[hit].mate_to].top, own, GROWING)


@step()
def _join_tree(matcher: Matcher, region: int, member: int, slope: int) -> None:
    _enter_ring(matcher, region, member)
    set_slope(matcher, region, slope)
    watch_region(matcher, region)


@lean_kernel(inner=True)
def _enter_ring(matcher: Matcher, region: int, member: int) -> None:
    regions = matcher.regions
    following = regions[member].after
    regions[region].tree, regions[region].before, regions[region].after = regions[member].tree, member, following
    regions[member].after = regions[following].before = region


@lean_kernel(inner=True)
def _leave_ring(matcher: Matcher, region: int) -> None:
    leaving = matcher.regions[region]
    matcher.regions[leaving.before].after, matcher.regions[leaving.after].before = leaving.after, leaving.before


@step()
def _augment(matcher: Matcher, source: int, other: int) -> None:
    """Matches a growing region along a new link, swaps the matches on its path to the root, and freezes the tree."""
    nodes, regions = matcher.nodes, matcher.regions
    while True:
        outer = regions[nodes[source].top]
        former = outer.mate_to
        outer.mate_from, outer.mate_to = source, other
        if former == NONE:
            break
        inner = regions[nodes[former].top]
        inner.mate_from, inner.mate_to = inner.up_from, inner.up_to
        source, other = inner.up_to, inner.up_from
    member = root = nodes[source].top
    while True:
        was_shrinking = regions[member].slope == SHRINKING
        set_slope(matcher, member, FROZEN)
        if was_shrinking:
            watch_region(matcher, member)
        member = regions[member].after
        if member == root:
            break
    matcher.status[0].trees -= 1


@lean_kernel(inner=True)
def _common_ancestor(matcher: Matcher, first: int, second: int) -> int:
    """Climbs from two growing regions in turn, until one reaches a region that the other has passed."""
    nodes, regions, stamp = matcher.nodes, matcher.regions, new_stamp(matcher)
    while first == NONE or regions[first].mark != stamp:
        if first != NONE:
            regions[first].mark = stamp
            mate = regions[first].mate_to
            first = NONE if mate == NONE else nodes[regions[nodes[mate].top].up_to].top
        first, second = second, first
    return first


@lean_kernel(inner=True)
def _chain(matcher: Matcher, source: int, other: int) -> None:
    """Makes the region of ``other`` follow that of ``source`` on a blossom's cycle."""
    region = matcher.regions[matcher.nodes[source].top]
    region.next, region.next_from, region.next_to = matcher.nodes[other].top, source, other


@step()
def _form_blossom(matcher: Matcher, source: int, other: int) -> None:
    """The cycle runs from the common ancestor down to ``source``, across to ``other``, and up again."""
    nodes, regions = matcher.nodes, matcher.regions
    base = _common_ancestor(matcher, nodes[source].top, nodes[other].top)
    _chain(matcher, source, other)
    while nodes[source].top != base:
        inner = regions[nodes[regions[nodes[source].top].mate_to].top]
        _chain(matcher, inner.mate_from, inner.mate_to)
        _chain(matcher, inner.up_to, inner.up_from)
        source = inner.up_to
    while nodes[other].top != base:
        inner = regions[nodes[regions[nodes[other].top].mate_to].top]
        _chain(matcher, inner.mate_to, inner.mate_from)
        _chain(matcher, inner.up_from, inner.up_to)
        other = inner.up_to
    blossom = new_region(matcher)
    regions[blossom].child = base
    regions[blossom].mate_from, regions[blossom].mate_to = regions[base].mate_from, regions[base].mate_to
    _enter_ring(matcher, blossom, base)
    child = base
    while regions[child].parent == NONE:
        was_shrinking = regions[child].slope == SHRINKING
        regions[child].parent = blossom
        _leave_ring(matcher, child)
        set_slope(matcher, child, FROZEN)
        set_top(matcher, child, blossom, radius(matcher, child))
        if was_shrinking:
            watch_region(matcher, child)
        child = regions[child].next


@lean_kernel(inner=True)
def match_with_next(matcher: Matcher, index: int) -> None:
    """Matches a region on a blossom's cycle to the one that follows it."""
    region = matcher.regions[index]
    following = matcher.regions[region.next]
    region.mate_from = following.mate_to = region.next_from
    region.mate_to = following.mate_from = region.next_to


@step("steps")
def shatter(matcher: Matcher, index: int) -> None:
    """A shrinking blossom has vanished. The even way round its cycle stays in the tree, and the rest pairs up."""
    nodes, regions, blossom = matcher.nodes, matcher.regions, matcher.regions[index]
    child = blossom.child
    while regions[child].parent != NONE:
        regions[child].parent = NONE
        set_top(matcher, child, child, -radius(matcher, child))
        child = regions[child].next
    entry, way_out = nodes[blossom.up_from].top, nodes[blossom.mate_from].top
    regions[entry].up_from, regions[entry].up_to = blossom.up_from, blossom.up_to
    regions[way_out].mate_from, regions[way_out].mate_to = blossom.mate_from, blossom.mate_to
    child, steps = entry, 0
    while child != way_out:
        child, steps = regions[child].next, steps + 1
    first, last = (way_out, entry) if steps % 2 else (entry, way_out)
    _keep_in_tree(matcher, first, last, index, first == entry)
    child = regions[last].next
    while child != first:
        match_with_next(matcher, child)
        watch_region(matcher, child)
        watch_region(matcher, regions[child].next)
        child = regions[regions[child].next].next
    _leave_ring(matcher, index)
    blossom.slope, blossom.next = FROZEN, matcher.status[0].free
    matcher.status[0].free = index


@pasted
def _keep_in_tree(matcher: Matcher, first: int, last: int, member: int, leads_down: bool) -> None:
    """Puts a stretch of a cycle in a tree, shrinking and growing in turn. It leads away from the root or towards it."""
    regions, inner = matcher.regions, first
    while inner != last:
        outer = regions[inner].next
        following = regions[outer].next
        if leads_down:
            match_with_next(matcher, inner)
            regions[following].up_from, regions[following].up_to = regions[outer].next_to, regions[outer].next_from
        else:
            match_with_next(matcher, outer)
            regions[inner].up_from, regions[inner].up_to = regions[inner].next_from, regions[inner].next_to
        _join_tree(matcher, inner, member, SHRINKING)
        _join_tree(matcher, outer, member, GROWING)
        inner = following
    _join_tree(matcher, last, member, SHRINKING)
