"""A ResNet-18 that was pretrained on ImageNet, for CIFAR-10. `fine_tune.yaml` trains it."""

import timm
from torch import nn


def resnet18(input_shape, outputs, side: int = 64):
    # The weights come from the model hub on first use, and the last layer is new.
    network = timm.create_model("resnet18.a1_in1k", pretrained=True, num_classes=outputs)
    # It was trained on larger pictures, and does much better if ours are enlarged.
    return nn.Sequential(nn.Upsample(side, mode="bilinear"), network)
