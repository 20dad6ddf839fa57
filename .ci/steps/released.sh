# The vectors of what each release stored are unchanged. The tests step shows that they still load.
sha256sum --check --quiet tests/vectors/released.sha256
