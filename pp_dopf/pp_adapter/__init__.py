"""Reads pandapower nets and replays studies in them."""
