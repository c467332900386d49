"""The parts of `--merge-terminals`: what each terminal draws, which may share a node, and the cards that are left.

Start at `merge.py`.
"""
