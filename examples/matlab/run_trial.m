function run_trial(input_file, output_file, trial)
% Run one trial for hilctl, in MATLAB or Octave. stage.toml calls this function.

samples = dlmread(input_file, ',', 1, 0);  % under the row of titles
t = samples(:, 1);
u = samples(:, 2);

% Put the calls that drive your machine here. These lines simulate a stage with 1 um of noise.
rng(trial);
y = filter([0, 0, 4.9e-5, 4.7e-5], [1, -1.8848, 0.9231], u + 0.02 * u.^3);
y = y + 1e-6 * randn(size(y));

% csvwrite would keep only five digits in MATLAB.
file = fopen(output_file, 'w');
fprintf(file, 't,y\n');
fprintf(file, '%.17g,%.17g\n', [t, y]');
fclose(file);
end
