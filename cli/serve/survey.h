/* The scan that makes a plan for the cache. */
#pragma once

#include "cli/serve/exchange.h"

/* Fills in the exchange's `plan`, on the calling thread. A failure is noted in the exchange. It
 * also ends, with no plan and no note, once no client is left to wait for it. */
void rt_survey(struct rt_exchange *exchange);
