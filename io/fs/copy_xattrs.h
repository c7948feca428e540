/* The extended attributes that a file passes on to the one that replaces it. */
#pragma once

/* Gives `fd` the user's attributes and the SELinux label of `path`, as far as the filesystem
 * allows. The other kinds describe the old content or where it is stored. */
void rt_copy_xattrs(int fd, const char *path);
