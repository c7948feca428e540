/* What ties an index file to its archive: the archive's content. docs/reference/index.md says what
 * that rests on. */
#pragma once

#include "core/archive/archive.h"

/* Sets the `ends` of a compressed archive's summary from its stored bytes, or leaves them unknown
 * if those cannot be read. The builder knows those of a plain archive. */
void rt_take_ends(struct rt_archive_summary *summary, const struct rt_object *stored);
/* Whether the archive, which is a file, has the ends that its summary gives. */
bool rt_archive_has_ends(const struct rt_archive *archive);

/* An answer that rests on more than the members that are read, such as a listing or that a name is
 * not there, needs this of a trusted index first. It compares headers with the index, and returns
 * false if a scan must answer. It may block, but only the first call reads. */
bool rt_archive_confirm(const struct rt_archive *archive);
/* The same for an answer about one member. It compares that member's header, until so many have
 * been asked about that rt_archive_confirm is cheaper. */
bool rt_archive_confirm_member(const struct rt_archive *archive, const struct rt_indexed *member);
