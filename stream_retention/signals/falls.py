"""Whose fall it is: a page's, its section's or the whole site's. Each fall has one owner."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats, Ints
from stream_retention.signals.pairs import LEAST_COUNT, MOVED, Pairs, noise_of
from stream_retention.signals.scores import evidence_of
from stream_retention.signals.window_pair import WindowPair
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.views.comparison import REST

# How much a day's traffic differs by itself from its usual level, beyond counting noise.
_COMMON_SWING = 0.06
_BEYOND_OTHERS = 0.2  # in the logarithm
_BY_CHANCE, _NOTABLE = 3.0, 0.42  # standard errors; a fall in the logarithm that can fire
_LARGE, _NEARLY_ALL = 0.2, 0.9  # shares of a whole


class Falls(NamedTuple):
    """For each span: first the site's, then those of the pages and sections that can be judged."""

    rows: Ints  # in the comparison
    names: list[str]
    z: Floats
    size: Floats  # in the logarithm
    tests: int  # A section of one page is no second test.

    def evidence(self, z: Floats, looks: Floats) -> Floats:
        return evidence_of(z, looks, self.tests)


def judge_falls(
    windows: WindowPair,
    pairs: Pairs,
    swings: tuple[float, float],
    sharper: tuple[Pairs, Floats] | None = None,
) -> Falls:
    """`swings` are a page's and the site's, which a section has too. `sharper` has the pairs with
    a larger baseline for each row, and the logarithm of how much larger.
    """
    comparison, are_sections = windows.comparison, windows.are_sections
    volume = pairs.small + pairs.large
    # An item that came, or came back from eviction, has no full past to compare with.
    has_past = comparison.oldest >= comparison.length * 6 // 7
    is_judged = has_past & (volume[:, -1] >= 2 * LEAST_COUNT)
    spoiled = set(comparison.spoiled)
    is_sound = np.array([name not in spoiled for name in comparison.names])
    is_judged &= is_sound
    is_judged[[SITE, REST, -1]] = False
    others, every = _others(windows, Pairs(*(column * is_sound[:, None] for column in pairs)))
    items, larger = sharper or (pairs, 0 * volume)
    page_noise, site_noise = map(noise_of, swings)
    noise = np.where(are_sections[:, None], site_noise, page_noise)

    z, size = items.fall(-larger, noise)
    # The others show how the site as a whole swung, as far as they are many enough to.
    usual, uncertain = noise_of(_COMMON_SWING), others.log_ratio_variance
    trust = usual / (usual + uncertain)
    own_z, _ = items.fall(trust * others.log_ratio - larger, noise + trust * uncertain)
    # What a row shares with the others is the site's.
    others_z, others_size = others.fall(0.0, 0.0)
    beyond_z, beyond_size = items.fall(others.log_ratio - larger, noise + uncertain)
    is_shared = others_z >= MOVED
    has_moved = (z >= MOVED) & is_judged[:, None]
    is_own = has_moved & (~is_shared | (beyond_size >= np.minimum(others_size, _BEYOND_OTHERS)))
    own_z = np.where(is_shared, np.minimum(own_z, beyond_z), own_z) * is_own

    is_the_site = are_sections & (others.large[:, -1] < (1 - _NEARLY_ALL) * every[:, -1])
    is_a_page = _settle_sections(
        windows, pairs, has_moved & ~is_the_site[windows.parents, None], size, own_z
    )
    own_z[is_the_site] = 0

    # And what one large page or section explains is its own.
    own_z[SITE], size[SITE] = pairs.select(slice(SITE, SITE + 1)).fall(0.0, site_noise)
    explains = has_moved & (others.large < (1 - _LARGE) * every) & ~is_the_site[:, None]
    own_z[SITE] *= is_sound[SITE] & ~np.any(
        explains & ~(is_shared & (others_size >= size[SITE] / 2)), axis=0
    )
    rows = np.insert(np.flatnonzero(is_judged), 0, SITE)
    names = list(map(comparison.names.__getitem__, rows.tolist()))
    return Falls(rows, names, own_z[rows], size[rows], int(np.sum(~is_a_page[rows])))


def _others(windows: WindowPair, pairs: Pairs) -> tuple[Pairs, Floats]:
    """For each page all other pages, and for each section all others. Also the baseline of all."""
    scaled = (pairs.small + pairs.large) * windows.comparison.weights[:, None]
    are_pages = ~windows.are_sections
    are_pages[SITE] = False
    sums = np.empty((4, *scaled.shape))
    for family in (~windows.are_sections, windows.are_sections):
        members = family & (are_pages | windows.are_sections)
        # A session can have several of them, and their visits then rise and fall as one.
        together = np.maximum(scaled[members].sum(axis=0) / np.maximum(scaled[SITE], 1), 1)
        sums[:3, family] = np.array([column[members].sum(axis=0) for column in pairs])[:, None]
        sums[3, family] = together
    small, large, variance = np.maximum(sums[:3] - np.array(pairs), 0)
    return Pairs(small, large, variance * sums[3]), sums[1]


def _settle_sections(
    windows: WindowPair, pairs: Pairs, has_moved: Bools, size: Floats, z: Floats
) -> Bools:
    """Clears `z` for pages that fall together, and for a section whose fall is one page's.

    Returns which sections are hardly more than one page.
    """
    pages = np.flatnonzero(windows.parents)
    parents = windows.parents[pages]
    weights = windows.comparison.weights
    own = np.array(pairs)[:, pages] * (weights[pages] / weights[parents])[:, None]
    in_pages = np.zeros((3, *size.shape))
    np.add.at(in_pages.swapaxes(0, 1), parents, own.swapaxes(0, 1))
    # Its small pages have no rows of their own, and are only in the section's.
    has_more = pairs.large > in_pages[1]
    whole = np.where(has_more, np.maximum(in_pages, np.array(pairs)), in_pages)
    siblings = Pairs(*np.maximum(whole[:, parents] - own, 0))
    siblings_z, siblings_size = siblings.fall(0.0, 0.0)
    # A small page that fires has often fallen further than its siblings by chance.
    beyond_z, _ = pairs.select(pages).fall(siblings.log_ratio, siblings.log_ratio_variance)
    is_alike = (siblings_size >= size[pages] / 2) | (beyond_z < _BY_CHANCE)
    is_shared = (siblings_z >= MOVED) & is_alike

    is_a_page = np.zeros(len(size), np.bool_)
    is_a_page[parents[own[1, :, -1] >= _NEARLY_ALL * whole[1, parents, -1]]] = True
    is_large = own[1] >= _LARGE * whole[1, parents]
    is_explained = np.zeros(size.shape, np.bool_)
    np.logical_or.at(is_explained, parents, has_moved[pages] & is_large & ~is_shared)
    z *= ~is_explained & ~is_a_page[:, None]
    is_the_sections = is_shared & has_moved[pages] & (z[parents] > 0)
    z[pages] *= ~(is_the_sections & (size[parents] >= np.minimum(0.8 * size[pages], _NOTABLE)))
    return is_a_page
