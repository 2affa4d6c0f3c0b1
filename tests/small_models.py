"""Small real transformers models with random weights, and a word-level tokenizer for them."""

from collections import Counter
from pathlib import Path

import torch
from tokenizers import Tokenizer, models, pre_tokenizers, processors
from transformers import AutoConfig, AutoModelForCausalLM, AutoModelForSeq2SeqLM, PreTrainedTokenizerFast

import ens.data

VOCABULARY = 400
BOS, EOS, UNK, END_OF_TURN, EN, RO = range(6)
SPECIAL = ["<s>", "</s>", "<unk>", "<end>", "en_XX", "ro_RO"]
CHAT = "<s> {{ messages[0]['content'] }} <end> reply"
_WORDS = "Write reply lexical order = 40, 100 <sent> </sent> One. Two. Three. Four. Five."


def tokenizer(chat=True, size=VOCABULARY, frame="<s> $A"):
    text = (Path(ens.data.__file__).parent / "sets" / "writing.jsonl").read_text()
    common = [word for word, _ in Counter(text.split()).most_common() if word.isalpha()]
    words = list(dict.fromkeys([*SPECIAL, *_WORDS.split(), *common]))[:size]
    backend = Tokenizer(models.WordLevel({word: number for number, word in enumerate(words)}, "<unk>"))
    backend.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
    backend.post_processor = processors.TemplateProcessing(frame, special_tokens=[("<s>", BOS), ("</s>", EOS)])
    names = {"bos_token": "<s>", "eos_token": "</s>", "unk_token": "<unk>", "extra_special_tokens": SPECIAL[3:]}
    return PreTrainedTokenizerFast(tokenizer_object=backend, chat_template=CHAT if chat else None, **names)


def _build(loader, kind, settings):
    torch.manual_seed(0)
    ids = {"vocab_size": VOCABULARY, "bos_token_id": BOS, "eos_token_id": EOS}
    return loader.from_config(AutoConfig.for_model(kind, **{**ids, **settings})).eval()


def causal(kind, **changes):
    shape = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 4, "intermediate_size": 64}
    more = {"num_key_value_heads": 2, "max_position_embeddings": 256, "initializer_range": 0.25, "pad_token_id": None}
    return _build(AutoModelForCausalLM, kind, {**shape, **more, **changes})


def encoder_decoder(kind, **changes):
    if kind == "t5":
        shape = {"d_model": 32, "d_kv": 8, "d_ff": 64, "num_layers": 2, "num_heads": 4, "decoder_start_token_id": UNK}
    else:
        sizes = {"layers": 2, "attention_heads": 4, "ffn_dim": 64}
        shape = {f"{side}_{key}": value for side in ("encoder", "decoder") for key, value in sizes.items()}
        shape |= {"d_model": 32, "max_position_embeddings": 40, "init_std": 0.25, "forced_eos_token_id": None}
    return _build(AutoModelForSeq2SeqLM, kind, {**shape, "pad_token_id": UNK, **changes})


def save(folder, model, **tokenizer_options):
    model.save_pretrained(folder)
    tokenizer(**tokenizer_options).save_pretrained(folder)
    return folder
