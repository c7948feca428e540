# shellcheck shell=bash
# Two clients take turns at one archive. Each has cached what was true before the other's turn.
echo 1 >first
echo 2 >second
echo 3 >third
for name in a.tar a.tar.rtidx sums; do [ ! -e "$A/$name" ]; done
ringtar -cf "$B/a.tar" --with-index --manifest="$B/sums" first
ringtar -rf "$A/a.tar" --manifest="$A/sums" second
ringtar -uf "$B/a.tar" --manifest="$B/sums" first second third
printf '%s\n' first second third | diff - <(tar -tf "$SERVER/a.tar")
sha256sum first second third | diff - "$SERVER/sums"
ringtar --delete -f "$A/a.tar" second
ringtar -rf "$B/a.tar" second
printf '%s\n' first third second | diff - <(tar -tf "$SERVER/a.tar")
exits 0 ringtar --check -f "$SERVER/a.tar"
[ ! -s said ]

# NFS turns the caller's flock into a record lock, which covers the byte that a job locks.
ringtar -cf "$A/locked.tar" first
(
    flock 9
    ringtar -rf "$A/locked.tar" second
    ringtar --delete -f "$A/locked.tar" first
) 9<>"$A/locked.tar"
echo second | diff - <(tar -tf "$SERVER/locked.tar")

# A temporary file in the tree has a name here while it is open, and is not packed.
mkdir "$A/tree"
cp first "$A/tree"
TMPDIR=$A/tree ringtar -cvf own.tar --index-file=second -C "$A" tree
printf '%s\n' tree/ tree/first | diff - <(tar -tf own.tar)
