/* The scan that makes a plan for the cache. */
#pragma once

#include "cli/serve/exchange.h"

/* Opens the directory that the exchange's path names in `root` or, for another kind of file, the
 * one that holds it. False: the request has been refused. */
bool rt_tree_open(struct rt_tree *tree, struct rt_exchange *exchange, const struct rt_root *root);
/* Fills in the exchange's `plan`, on the calling thread. A failure is noted in the exchange. It
 * also ends, with no plan and no note, once no client is left to wait for it. */
void rt_plan_scan(struct rt_exchange *exchange);
