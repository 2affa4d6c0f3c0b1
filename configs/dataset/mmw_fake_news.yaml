# MarkMyWords (Piet et al.).
name: mmw_fake_news
url: https://raw.githubusercontent.com/wagner-group/MarkMyWords/01c1b8be5d740d7b2cd4fb01a8fb81bdfc2e6a57/src/watermark_benchmark/utils/generation_prompts.py
sha256: d2969462576f3179d45ed0b5afecde5955cfeca3a793b2352c0866472e64b3e7
megabytes: 0.01
local_name: generation_prompts.py
mmw_part: fake_news
