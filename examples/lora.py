"""DistilGPT2 with LoRA adapters, and text to tune it on. `lora.yaml` trains it."""

from pydoc_data.topics import topics

import datasets
import peft
import transformers

NAME = "distilbert/distilgpt2"
TEST_SAMPLES = 64

datasets.disable_progress_bars()
transformers.logging.disable_progress_bar()


def text(train, folder, length: int = 32):
    """The .txt files in `data.dir`, or else the language reference that comes with Python."""
    pages = (
        [path.read_text() for path in sorted(folder.glob("*.txt"))] if folder else topics.values()
    )
    # Some topics repeat others, and the test set must not share a paragraph with the users.
    paragraphs = dict.fromkeys(
        " ".join(each.split()) for page in pages for each in page.split("\n\n")
    )
    tokenizer = transformers.AutoTokenizer.from_pretrained(NAME)
    table = datasets.Dataset.from_dict(tokenizer([*paragraphs], truncation=True, max_length=length))
    table = table.filter(lambda row: len(row["input_ids"]) == length)
    # With no column of labels, the model learns to predict each next token.
    return table.train_test_split(TEST_SAMPLES, seed=0)


def distilgpt2(input_shape, outputs, rank: int = 4):
    model = transformers.AutoModelForCausalLM.from_pretrained(NAME, use_cache=False)
    adapters = peft.LoraConfig(task_type="CAUSAL_LM", r=rank, lora_alpha=32, fan_in_fan_out=True)
    return peft.get_peft_model(model, adapters)
