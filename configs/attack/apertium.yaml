name: command
argv: [apertium, -u, eng-spa]
then: [apertium, -u, spa-eng]
title: apertium_eng_spa_eng
install_hint: On Debian or Ubuntu, install apertium and apertium-eng-spa.
timeout_seconds: 120
