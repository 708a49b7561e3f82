"""HEASARC's folders, and downloads from them."""
