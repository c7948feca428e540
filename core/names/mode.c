#include "core/names/mode.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { ALL_BITS = 07777, SET_ID = 06000, EXECUTE = 0111 };

/* One operator with what follows it, as in the "+x" of "ug+x-w". */
struct step {
    char op;
    bool execute_if_any; /* X */
    uint32_t bits;
    uint32_t copied;  /* the class whose bits are copied, as in "g=u" */
    uint32_t cleared; /* what "=" resets */
    uint32_t allowed; /* what may be set or removed */
    uint32_t set_id;  /* the set-id bits that were named: a directory keeps the others */
};

struct rt_mode_change {
    size_t len;
    struct step steps[];
};

static uint32_t class_bits(char letter)
{
    return letter == 'u' ? 04700 : letter == 'g' ? 02070 : letter == 'o' ? 01007 : ALL_BITS;
}

static bool is_one_of(char c, const char *set)
{
    return c && strchr(set, c);
}

static bool take_octal(const char **at, struct step *step)
{
    step->cleared = step->allowed = ALL_BITS;
    step->set_id = SET_ID;
    while (is_one_of(**at, "01234567") && step->bits <= ALL_BITS)
        step->bits = step->bits * 8 + (uint32_t)(*(*at)++ - '0');
    return step->bits <= ALL_BITS && (!**at || **at == ',');
}

static bool take_step(const char **at, struct step *step, uint32_t who, uint32_t umask)
{
    static const char letters[] = "rwxXst";
    static const uint32_t bits[] = {0444, 0222, EXECUTE, 0, SET_ID, 01000};
    step->op = *(*at)++;
    if (is_one_of(**at, "01234567"))
        return !who && take_octal(at, step);
    step->cleared = who ? who : ALL_BITS;
    step->allowed = who ? who : ALL_BITS & ~umask;
    if (is_one_of(**at, "ugo")) {
        step->copied = class_bits(*(*at)++) & 0777;
        return true;
    }
    for (; is_one_of(**at, letters); ++*at) {
        step->bits |= bits[strchr(letters, **at) - letters];
        step->execute_if_any |= **at == 'X';
    }
    step->set_id = step->bits & step->cleared & SET_ID;
    return true;
}

static bool parse_symbolic(struct rt_mode_change *change, const char *at, uint32_t umask)
{
    do {
        uint32_t who = 0;
        while (is_one_of(*at, "ugoa"))
            who |= class_bits(*at++);
        do {
            if (!is_one_of(*at, "+-=") ||
                !take_step(&at, &change->steps[change->len++], who, umask))
                return false;
        } while (*at && *at != ',');
    } while (*at++);
    return true;
}

static bool parse_octal(struct rt_mode_change *change, const char *text)
{
    struct step *step = &change->steps[change->len++];
    const char *at = text;
    step->op = '=';
    if (!take_octal(&at, step) || *at)
        return false;
    /* As in chmod, it takes a fifth digit to clear a directory's set-id bits. */
    if (at - text < 5)
        step->set_id &= step->bits;
    return true;
}

int rt_mode_parse(struct rt_mode_change **out, const char *text, uint32_t umask)
{
    struct rt_mode_change *change = calloc(1, sizeof *change + strlen(text) * sizeof(struct step));
    if (!change)
        return -ENOMEM;
    if (is_one_of(*text, "01234567") ? parse_octal(change, text)
                                     : parse_symbolic(change, text, umask)) {
        *out = change;
        return 0;
    }
    free(change);
    return -EINVAL;
}

static uint32_t apply_step(const struct step *step, uint32_t mode, bool is_dir)
{
    uint32_t copied = mode & step->copied;
    uint32_t bits = step->bits | ((copied | copied >> 3 | copied >> 6) & 7) * EXECUTE;
    if (step->execute_if_any && (is_dir || mode & EXECUTE))
        bits |= EXECUTE;
    uint32_t kept = is_dir ? SET_ID & ~step->set_id : 0;
    bits &= step->allowed & ~kept;
    if (step->op == '=')
        mode &= ~step->cleared | kept;
    return step->op == '-' ? mode & ~bits : mode | bits;
}

uint32_t rt_mode_apply(const struct rt_mode_change *change, uint32_t mode, bool is_dir)
{
    for (size_t i = 0; change && i < change->len; i++)
        mode = apply_step(&change->steps[i], mode, is_dir);
    return mode;
}
