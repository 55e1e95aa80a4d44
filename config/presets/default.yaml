# The best image. Uses the defaults of every setting.
version: 1
