"""The protocol of kmrelay: bytes in, decisions out, no broker and no disk.

Private: only `kmrelay` itself is a stable interface.
"""
