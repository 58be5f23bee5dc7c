"""From aligned frames to a ranking: estimators, statuses and selection. Nothing here touches a socket."""
