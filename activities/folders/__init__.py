"""The operator's folders, as the tools use them."""
