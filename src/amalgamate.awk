# Builds usp.h: awk -f src/amalgamate.awk src/usp.in.h
#
# Each #include "piece.h" is replaced by the piece, once. A piece named *_lanes.h is a kernel,
# written for the baseline lanes under names that start usp_v_ or USP_V_. It is emitted three times,
# the last two renamed for AVX2 and AVX-512. The line "/* undefine */" undefines every macro that
# was defined since the line "/* private */".

function resolve(from, line,    path) {
  path = from
  sub(/[^\/]*$/, "", path)
  sub(/^#include "/, "", line)
  sub(/".*/, "", line)
  path = path line
  while (sub(/[^\/.]+\/\.\.\//, "", path)) {}
  return path
}

function read(path,    line, status) {
  if (path in n_lines) return
  n_lines[path] = 0
  while ((status = (getline line < path)) > 0) text[path, ++n_lines[path]] = line
  if (status < 0) {
    print "amalgamate: cannot read " path | "cat >&2"
    exit 1
  }
  close(path)
}

function put(line,    name) {
  if (line == "" && blank) return
  blank = line == ""
  print line
  if (!private || line !~ /^#define /) return
  name = substr(line, 9)
  sub(/[ (].*/, "", name)
  if (!(name in defined)) macros[++n_macros] = name
  defined[name] = 1
}

# Emits the ordinary pieces that a kernel needs, so that they stand outside its copies.
function hoist(path,    i, child) {
  read(path)
  for (i = 1; i <= n_lines[path]; i++) {
    if (text[path, i] !~ /^#include "/) continue
    child = resolve(path, text[path, i])
    if (child ~ /_lanes\.h$/) hoist(child)
    else emit(child, "")
  }
}

function instantiate(path) {
  if ((path, "v") in done) return
  hoist(path)
  emit(path, "v")
  put("#if USP_WIDE")
  emit(path, "avx2")
  emit(path, "avx512")
  put("#endif")
}

function emit(path, isa,    i, m, line, child) {
  if ((path, isa) in done) return
  done[path, isa] = 1
  read(path)
  for (i = 1; i <= n_lines[path]; i++) {
    line = text[path, i]
    if (line ~ /^#include "/) {
      child = resolve(path, line)
      if (child !~ /_lanes\.h$/) emit(child, "")
      else if (isa == "") instantiate(child)
      else emit(child, isa)
      put("")
    } else if (line == "/* private */") {
      private = 1
    } else if (line == "/* undefine */") {
      for (m = 1; m <= n_macros; m++) put("#undef " macros[m])
    } else if (line != "#pragma once") {
      if (isa != "") {
        gsub(/usp_v_/, "usp_" isa "_", line)
        gsub(/USP_V_/, "USP_" toupper(isa) "_", line)
      }
      put(line)
    }
  }
}

BEGIN { emit(ARGV[1], "") }
