"""Each transform and a whole fusion in it, with a kept plan, beside the usual Python package."""

import time
from collections.abc import Iterator
from functools import partial

import pywt
from curvelets.numpy import UDCT
from harness import Cost, Ratio, cost, full_hd, picture, show

from pixmeld import Fuser
from pixmeld.transforms import Contourlet, Curvelet, Dtcwt, Dwt


def round_trip(transform, image) -> Cost:
    plan = transform.plan(image.shape)
    bands, out = plan.forward(image), image.copy()
    return cost(lambda: plan.inverse(plan.forward(image, bands), out))


def whole_fusion(method: str, pair, peer_name: str, forward, inverse) -> Ratio:
    """All of our fusion, against only the transforms that one built on the peer would need."""
    fuser = Fuser(method)
    ours = cost(lambda: fuser(pair))
    theirs = cost(lambda: inverse(list(map(forward, pair))[-1]), 3)
    peer_name += ", two forward + one inverse"
    return Ratio(f"`{method}`, a whole grey fusion", ours, peer_name, theirs, 3)


def run(scale: float = 1) -> Iterator[Ratio]:
    # `curvelets` needs sides that are multiples of 8.
    shape = tuple(side // 8 * 8 for side in full_hd(scale))
    image = picture(shape)
    pair = [image, picture(shape, seed=1)]

    name = "PyWavelets, db2"
    db2 = cost(lambda: pywt.waverec2(pywt.wavedec2(image, "db2", level=4), "db2"))
    yield Ratio(
        "`dwt`, 4 levels, forward + inverse", round_trip(Dwt(levels=4), image), name, db2, 4
    )
    forward, inverse = (
        partial(pywt.wavedec2, wavelet="db2", level=4),
        partial(pywt.waverec2, wavelet="db2"),
    )
    yield whole_fusion("dwt", pair, name, forward, inverse)
    ours = round_trip(Dtcwt(levels=4), image)
    yield Ratio("`dtcwt`, 4 levels, forward + inverse", ours, name, db2, 1 / 0.8)
    ours = round_trip(Contourlet(levels=3), image)
    yield Ratio("`contourlet`, 3 levels, forward + inverse", ours, name, db2)

    curvelet = Curvelet(levels=3)
    start = time.perf_counter()
    peer = UDCT(shape=shape, num_scales=4, wedges_per_direction=3, window_overlap=0.15)
    set_up = Cost(time.perf_counter() - start, float("nan"))
    ours = cost(lambda: curvelet.plan(shape), 3)
    yield Ratio("`curvelet`, 3 levels, set-up", ours, "`curvelets`", set_up, 10)
    theirs = cost(lambda: peer.backward(peer.forward(image)), 3)
    ours = round_trip(curvelet, image)
    yield Ratio("`curvelet`, 3 levels, forward + inverse", ours, "`curvelets`", theirs, 4)
    yield whole_fusion("curvelet", pair, "`curvelets`", peer.forward, peer.backward)


if __name__ == "__main__":
    show(run())
