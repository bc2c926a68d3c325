"""The plain fluid queue: the results that several of the papers build on.

`long_run` has the stationary law, `cycles` says how busy periods start and whether they end, and
`emptying` has the time until the buffer is empty. `delay` and `noise` reduce two more questions to
those.
"""
