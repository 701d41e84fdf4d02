import math

from pixmeld.cli.tables import as_table


def test_the_best_is_the_highest_or_the_lowest_as_the_metric_has_it():
    rows = [
        ("undefined", {"psnr": math.nan, "rmse": math.nan}),
        ("near", {"psnr": 40.0, "rmse": 2.55}),
        ("far", {"psnr": 20.0, "rmse": 25.5}),
    ]
    _, *lines = as_table("method", rows, None, mark_best=True).splitlines()
    assert [line.count("*") for line in lines] == [0, 2, 0]
