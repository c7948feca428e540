/* Showing names, which may hold any bytes, in GNU tar's quoting styles. */
#pragma once

#include <locale.h>

#include "io/base/buf.h"

enum rt_quoting_style {
    RT_QUOTE_ESCAPE,
    RT_QUOTE_LITERAL,
    RT_QUOTE_C,
    RT_QUOTE_C_MAYBE,
    RT_QUOTE_SHELL,
    RT_QUOTE_SHELL_ALWAYS,
    RT_QUOTE_SHELL_ESCAPE,
    RT_QUOTE_SHELL_ESCAPE_ALWAYS,
    RT_QUOTE_LOCALE,
    RT_QUOTE_CLOCALE,
};

/* Their names, ending with NULL. */
extern const char *const rt_quoting_styles[];

struct rt_quoting {
    enum rt_quoting_style style;
    bool also[256]; /* bytes that get a backslash although they are printable */
};

/* The user's character set, loaded only once a name needs it. The process's own locale stays "C",
 * so that it never bears on an archive. Zero-initialize it, and use it on one thread at a time. */
struct rt_charset {
    locale_t locale;
    bool loaded;
};

void rt_charset_free(struct rt_charset *charset);

void rt_quote(struct rt_buf *out, struct rt_charset *charset, const struct rt_quoting *quoting,
              const char *text);
/* The escape style, for any text. */
void rt_escape(struct rt_buf *out, struct rt_charset *charset, const char *text);
/* The same for the path that starts a message, in which a colon is escaped too. */
void rt_escape_path(struct rt_buf *out, struct rt_charset *charset, const char *path);
