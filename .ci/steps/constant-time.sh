# No branch or address in the secret arithmetic depends on the secret, on either back end.
source .ci/toolchain.sh
need_program valgrind valgrind
tests/extra/constant_time/run
