scheme: null
