"""The steward: the first process of every sandbox, which starts, watches and ends the code in it.

The agent does not run these modules. It sends their source to the sandbox's own Python, so they use only
the standard library of Python 3.9.
"""
