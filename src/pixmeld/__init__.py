"""Fuse several images of one scene into one."""
