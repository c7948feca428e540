/* The quoting that names and lists may use. These rewrite their text in place. */
#pragma once

/* Undoes the backslash escapes that -t writes. An unknown one stays as it is. */
void rt_unquote(char *name);

/* Takes the next word, quoted as in a shell, from *at. Returns 1, 0 at the end, or -EINVAL for a
 * quote that is never closed. */
int rt_word_next(char **at, char **word);
