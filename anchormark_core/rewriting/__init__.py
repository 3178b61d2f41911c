"""Changing a file's brightness by whole grey levels, and nothing else about it.

Every writer is checked by one rule (`fidelity`): the new file is read again and compared with the old one, and whatever
differs is named in a note, or the file is refused.
"""
