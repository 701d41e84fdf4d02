"""`pixmeld studio`: a page, served on this machine, for looking through a stack and retouching it.

    server     starts and stops it
    guard      refuses every request that is not its own page's
    routes     HTTP, and nothing else
    describe   the state as the page is told it
    model      `Studio`: the scenes, what the page may do to them, and the work that follows
    tasks      the queue of that work
    scene      one scene's project, saved at every change
    workbench  one scene's pixels: its stack, its results and the retouched picture
    tiles      pictures as tiles, and the cache of decoded frames
    folders    where it may read and write, and the scenes that it finds there

The page is in `static/`. Whatever decides an exported pixel is in `workflows/replay.py`.
"""
