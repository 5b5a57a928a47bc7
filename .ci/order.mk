# Which job of .ci/job waits for which. No two build the same file, and the longest come first.
# `test` needs only a C compiler, so it runs while the tools are installed.
JOBS = test tools sanitize-build lint sanitize-library web accept-fits accept-programs packages cross-wasm32 cross \
  sanitize-command drop-in release fuzz sanitize-threads sanitize-kernels manual firmware mpi

.PHONY: all $(JOBS)
all: $(JOBS)

$(JOBS):
	@env -u MAKEFLAGS -u MAKELEVEL bash .ci/job $@

$(filter-out test tools,$(JOBS)): tools
web accept-fits accept-programs manual firmware mpi: test
sanitize-library sanitize-command: sanitize-build
packages: web
