# Your own sources and reference translations.
name: file
task: translation
template: "Translate this into English. Reply with the translation only.\n\n{text}"
