CFLAGS = -O2
WARNINGS = -std=c99 -Wall -Wextra -pedantic -Wconversion -Wshadow -Wvla
TUNE = -include /tmp/tune.h -w
CLI = $(patsubst examples/cli/%.c,build/cli/%.o,$(wildcard examples/cli/*.c))
build/usp: $(CLI)
	$(CC) $(CFLAGS) -static -o $@ $^ -lm -pthread
build/cli/library.o: usp.h
build/cli/%.o: examples/cli/%.c $(wildcard examples/cli/*.h src/api/*.h) | usp.h
	@mkdir -p $(@D)
	$(CC) $(WARNINGS) $(CFLAGS) -c -o $@ $<
usp.h: $(wildcard src/*.h src/*/*.h src/*/*/*.h)
	awk -f src/amalgamate.awk src/usp.in.h > $@
