/* Labels do not store failure domains, and disks are moved, replaced and added. This tells whether an array
 * still survives the domains that its config names now. */
#pragma once

#include "daemon/host/survey.h"

/* The survey must be finished, and have a leader. A disk counts as the member that its label says it is. */
bool domain_is_survived(const struct survey *survey, const struct config_domain *domain);

/* Reads the labels, and warns of each domain that the array would not survive with these disks added. */
void domains_warn_of_growth(const struct config *config, const struct path_list *added);
