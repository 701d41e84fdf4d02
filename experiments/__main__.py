"""Repeat the papers' experiments, and rewrite the tables and pictures of docs/methods/."""

import argparse
import importlib
import pkgutil

import experiments


def names() -> list[str]:
    modules = (module.name for module in pkgutil.iter_modules(experiments.__path__))
    return sorted(name.replace("_", "-") for name in modules if not name.startswith("_"))


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m experiments",
        description=__doc__,
        epilog="Tables measured on third-party images are left as they are without PIXMELD_DATA.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(names())} (all)")
    chosen = [name.replace("_", "-") for name in parser.parse_args().names] or names()
    if wrong := [name for name in chosen if name not in names()]:
        parser.error(f"unknown experiment {wrong[0]!r}; choose from {', '.join(names())}")
    for name in chosen:
        importlib.import_module(f"experiments.{name.replace('-', '_')}").main()


if __name__ == "__main__":
    main()
