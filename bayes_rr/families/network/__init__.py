"""Any river network: releases, forks, confluences and gates, or states over occasions."""
