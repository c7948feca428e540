#pragma once

#include "cli/settings.h"

extern const struct rt_operation rt_operation_check;
