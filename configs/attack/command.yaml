name: command
argv: []
then: []
title: null
timeout_seconds: 120
