"""Makes thermogram.jpg from the rendered thermal sample."""

from thermal import EXAMPLES, save

import pixmeld

if __name__ == "__main__":
    pair = [pixmeld.read(EXAMPLES / "thermal" / name) for name in ("visible.jpg", "thermal.png")]
    methods = "thermogram", "thermogram:palette=white-hot", "thermogram:palette=rainbow"
    save(
        "thermogram.jpg", {"Photo": pair[0]} | {name: pixmeld.fuse(pair, name) for name in methods}
    )
