#!/bin/sh
printf hello
