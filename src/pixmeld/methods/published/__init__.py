"""Published methods and baselines. They follow their papers, so their results are fixed."""
